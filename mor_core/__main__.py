from mor_core.cli import main

main(prog_name="mor")
