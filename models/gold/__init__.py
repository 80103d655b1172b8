"""Labels that are known. Training never sees them; they correct and measure the finished fit."""
