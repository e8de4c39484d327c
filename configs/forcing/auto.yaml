# Follows from the forcing variables that the data have.
kind: null
