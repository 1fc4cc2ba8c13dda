htlr_add_test(geometry)
