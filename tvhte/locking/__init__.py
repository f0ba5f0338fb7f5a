"""Records a study's data, settings, software and numbers, and checks later runs against them."""
