"""Variable projection and Levenberg-Marquardt steps, without Lightning."""
