# An autonomous system.
kind: none
nodes: null
degree: null
