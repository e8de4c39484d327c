map: 3
encoder: 3
