"""The response to a force, predicted from the backbones of free decays."""
