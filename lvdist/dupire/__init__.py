"""From a surface to prices and their derivatives."""
