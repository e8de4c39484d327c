"""The model of a structure under a force that goes on."""
