"""The guest's kernel must be one that our module can be built for, whatever state Debian's archive is in."""

import pytest

from tests.vm.image import VmError, newest_kernel

SIGNED = ["linux-image-6.12-amd64", "linux-headers-6.12-amd64", "linux-image-6.12.121+deb12-amd64"]


def built(version):
    return [
        f"linux-image-{version}-amd64-unsigned",
        f"linux-headers-{version}-amd64",
        f"linux-headers-{version}-common",
        f"linux-kbuild-{version}",
    ]


def test_a_signed_kernel_that_has_lost_its_headers_is_passed_over():
    assert newest_kernel(SIGNED + built("6.12.122+deb12")) == "6.12.122+deb12"


def test_the_newest_of_the_series_is_chosen_by_number():
    offered = built("6.12.99+deb12") + built("6.12.100+deb12") + built("6.1.0-50") + built("6.13.1+deb12")
    assert newest_kernel(offered) == "6.12.100+deb12"


@pytest.mark.parametrize("missing", built("6.12.122+deb12"))
def test_a_kernel_that_is_partly_published_is_passed_over(missing):
    offered = built("6.12.121+deb12") + built("6.12.122+deb12")
    offered.remove(missing)
    assert newest_kernel(offered) == "6.12.121+deb12"


def test_with_no_whole_kernel_the_error_says_what_to_run():
    with pytest.raises(VmError, match="apt-get update"):
        newest_kernel(SIGNED)
