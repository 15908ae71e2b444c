"""Sequential bounding for many stages. It is written for minimising."""
