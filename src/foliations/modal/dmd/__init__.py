"""The records' linear modes, by delay embedding and DMD in narrow bands."""
