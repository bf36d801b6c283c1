"""Training the networks of the learned stage: `python -m nlxr.training`."""
