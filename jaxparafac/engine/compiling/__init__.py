"""What lies behind `engine.compiler`: signatures, the two caches, and background threads."""
