"""The invariance equation in polar form, solved by collocation."""
