"""The direction of an array on a turntable or pedestal, from known turns (Peng, Chang and Wang 2000)."""
