# Chosen on validation data.
kind: null
