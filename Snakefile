include: "workflow/Snakefile"


# An included file's first rule is not the default target, so name it again.
rule default:
    input:
        rules.all.input,
    default_target: True
