"""What the mounted tests share. `sandbox.py` and `volume.py` are the places to start."""
