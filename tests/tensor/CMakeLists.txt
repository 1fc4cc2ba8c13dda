htlr_add_test(polynomials)
