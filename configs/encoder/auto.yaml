# Chosen from the data.
kind: null
