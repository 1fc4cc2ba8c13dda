htlr_add_test(multilevel SOURCES ../solve/equation.c ../operator/model.c RANKS 1 3)
