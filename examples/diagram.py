"""The state diagram of the unreliable queue with working vacations.

It prints the TikZ source. Given the name of a PNG file, it draws the picture into that file, with
pdflatex and pdftoppm.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import symq as sq

# The page is cut to the size of the picture.
PAGE = r"""\documentclass{article}\usepackage{amsmath, tikz}\begin{document}
\setbox0=\hbox{PICTURE}\hoffset=\dimexpr 6pt - 1in\relax \voffset=\hoffset
\pdfpagewidth=\dimexpr\wd0 + 12pt\relax \pdfpageheight=\dimexpr\ht0 + \dp0 + 12pt\relax
\shipout\box0 \end{document}"""

lam, mu_b, mu_v, theta, beta_1, beta_2 = sq.rates("lambda mu_b mu_v theta beta_1 beta_2")
model = sq.models.UnreliableVacation(
    arrival_rate=lam,
    service_rate=mu_b,
    slow_rate=mu_v,
    vacation_rate=theta,
    success_rate=beta_1,
    failure_rate=beta_2,
)
picture = sq.tikz(model)
print(picture)

if len(sys.argv) > 1:
    target = Path(sys.argv[1]).resolve().with_suffix("")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "page.tex").write_text(PAGE.replace("PICTURE", picture))
        for command in (
            ["pdflatex", "-no-shell-escape", "-interaction=batchmode", "page.tex"],
            ["pdftoppm", "-png", "-gray", "-r", "140", "-singlefile", "page.pdf", str(target)],
        ):
            subprocess.run(command, cwd=folder, check=True)
