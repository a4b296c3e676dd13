"""Notices two senders that pass for one."""

_BACK_S = 0.03  # further than a local network reorders
_BACK_SEQ = 16
_COARSER = 4


class Order:
    """What one sender's messages should keep to. A restart or a wrap jumps once; two senders jump back and forth."""

    __slots__ = ("_left", "_seq", "_sigma_m", "_t")

    def __init__(self) -> None:
        self._t: float | None = None
        self._seq: int | None = None
        self._sigma_m: float | None = None
        self._left: tuple[float | None, int | None, float | None] = None, None, None

    def returns(self, t: float | None, seq: int | None, sigma_m: float | None = None) -> bool:
        """Whether this message goes back to a clock, a count or an accuracy that an earlier one broke away from."""
        left_t, left_seq, left_sigma_m = self._left
        last_t, last_seq, last_sigma_m = self._t, self._seq, self._sigma_m
        self._t, self._seq, self._sigma_m = t, seq, sigma_m
        if t is not None and last_t is not None:
            if t < last_t - _BACK_S:
                self._left = last_t, None, None
            elif left_t is not None and t > last_t + _BACK_S and t >= left_t:
                return self._returned()
        if seq is not None and last_seq is not None:
            if seq < last_seq - _BACK_SEQ:
                self._left = self._left[0], last_seq, None
            elif left_seq is not None and seq > last_seq + _BACK_SEQ and seq >= left_seq:
                return self._returned()
        if sigma_m is not None and last_sigma_m is not None:
            if sigma_m * _COARSER < last_sigma_m:
                self._left = self._left[0], self._left[1], last_sigma_m
            elif sigma_m == left_sigma_m != last_sigma_m:
                return self._returned()
        return False

    def _returned(self) -> bool:
        self._left = None, None, None
        return True
