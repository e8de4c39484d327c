# A library of functions of data.forcing_signals, whose dynamics are fitted too.
kind: library
