htlr_add_test(dense SOURCES ../solve/equation.c ../operator/model.c RANKS 1 4)
set_property(TEST dense.1 APPEND PROPERTY LABELS quick stack)
