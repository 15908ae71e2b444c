"""What the compromise method and SAA share: independent samples, and bounds from them."""
