map: 5
encoder: 5
