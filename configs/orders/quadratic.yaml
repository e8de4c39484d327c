map: 2
encoder: 2
