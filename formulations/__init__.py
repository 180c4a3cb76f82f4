"""The mathematics: the problem's statement, and the dual and primal that solve it.

Nothing here reads a file or prints. The names that users may rely on are those of `dro_xva`.
"""
