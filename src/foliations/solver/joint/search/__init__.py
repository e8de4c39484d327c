"""Finding the modes: peaks of the residual are proposed, and the joint fit decides."""
