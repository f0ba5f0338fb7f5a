include: "workflow/Snakefile"


# An included file's first rule is not the default target, so name it again.
rule default:
    default_target: True
    input:
        rules.all.input,
