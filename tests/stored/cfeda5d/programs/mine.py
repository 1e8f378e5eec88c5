class MySurface:
    def __init__(self, config): ...  # config.irs.device is yours to use
    def apply(self, phases): ...  # (N,) states, row by row; return once they hold
    def close(self): ...
