"""How much model error, noise and delay a gain tolerates, and how much it must."""
