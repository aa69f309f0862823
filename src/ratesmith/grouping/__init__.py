"""From a black box's effects to groups and pairs, for transformers and regressors alike."""
