from rarekit.cli import main

main(prog_name="rarekit")
