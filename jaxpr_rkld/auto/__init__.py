"""The default method."""


def Auto(attempts):
    from ..algorithms import rkld_mtwf

    return rkld_mtwf()
