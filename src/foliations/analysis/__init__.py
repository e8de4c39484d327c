"""From fitted foliations to manifolds, backbones and errors."""
