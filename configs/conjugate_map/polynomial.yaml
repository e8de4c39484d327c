# The paper's map, of order orders.map.
kind: polynomial
