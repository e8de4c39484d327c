# Chosen on validation data.
map: null
encoder: null
