htlr_add_test(overlap SOURCES lattice.c)
htlr_add_test(self_integral SOURCES lattice.c)
htlr_add_test(transfer SOURCES lattice.c RANKS 1 2 7)
htlr_add_test(mesh_operator SOURCES lattice.c RANKS 1 3)
