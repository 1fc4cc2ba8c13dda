htlr_add_test(overlap)
htlr_add_test(self_integral)
htlr_add_test(transfer RANKS 1 2 7)
htlr_add_test(mesh_operator RANKS 1 3)
