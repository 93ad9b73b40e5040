from crcfast._ext.core cimport directional_cf, empirical_cf, regression_cf, trimmed_ratio
