map: 7
encoder: 7
