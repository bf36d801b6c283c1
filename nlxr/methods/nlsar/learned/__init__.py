"""The learned stage: small networks that correct the non-local estimate."""
