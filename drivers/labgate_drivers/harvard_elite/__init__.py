"""Harvard Apparatus Pump 11 Elite syringe pumps."""
