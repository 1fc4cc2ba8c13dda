htlr_add_test(cell_integral)
htlr_add_test(rough_cells)
htlr_add_test(cut_cells)
