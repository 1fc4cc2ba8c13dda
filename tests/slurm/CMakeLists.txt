# The jobs themselves need Slurm, and are tested by run.sh in this folder.
htlr_add_python_test(collect NEEDS matplotlib ARGUMENTS ${PROJECT_SOURCE_DIR}/jobs/collect.py)
