"""The paper's model by a penalized likelihood: any pattern of waves, and each unit's own slope."""
