"""What the residual says of the weights, the tones, the smoothing and the error bars."""
