"""CGMES, XIIDM, UCTE-DEF and PSS/E RAWX models, read through pypowsybl."""
