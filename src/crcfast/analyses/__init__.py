"""Work that takes several fits: comparisons, placebos, sensitivity, simulation studies."""
