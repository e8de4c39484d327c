map: 1
encoder: 1
