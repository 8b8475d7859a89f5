# Builds and installs comms; docs/installation.md explains the variables. The kernel module has its own Makefile.

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
DATADIR ?= $(PREFIX)/share
SYSTEMD_UNITDIR ?= $(PREFIX)/lib/systemd/system
UDEV_RULESDIR ?= $(PREFIX)/lib/udev/rules.d
POLKIT_RULESDIR ?= $(DATADIR)/polkit-1/rules.d
ZSH_COMPLETIONDIR ?= $(DATADIR)/zsh/site-functions

CARGO ?= cargo
CARGO_TARGET_DIR ?= target
CARGO_BUILD_TARGET ?=
BUILT ?= $(CARGO_TARGET_DIR)/$(if $(CARGO_BUILD_TARGET),$(CARGO_BUILD_TARGET)/)release
BUILT_LIBRARIES ?= $(BUILT)
# A comms that runs on this machine, to write the man pages and completions.
COMMS_FOR_BUILD ?= $(if $(CARGO_BUILD_TARGET),,$(BUILT)/comms)
DEB_FOLDER ?= $(CARGO_TARGET_DIR)/debian

VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
SONAME := $(shell grep -o 'libcomms\.so\.[0-9]*' libcomms/build.rs)
MODULE_SOURCES := kmod-shim/Kbuild kmod-shim/Makefile $(filter-out %.mod.c,$(wildcard kmod-shim/*.[ch]))
DOCDIR := $(DATADIR)/doc/comms
NOTICES := $(BUILT)/THIRD-PARTY-LICENCES
DKMSDIR := $(PREFIX)/src/comms-shim-$(VERSION)

copy = install -D -m 644 $(1) "$(DESTDIR)$(2)"
copy_into = install -D -m 644 -t "$(DESTDIR)$(2)" $(1)
# Installs what a command prints.
write = install -D -m 644 /dev/null "$(DESTDIR)$(2)" && $(1) >"$(DESTDIR)$(2)"
fill_in = sed -e 's|@PREFIX@|$(PREFIX)|' -e 's|@BINDIR@|$(BINDIR)|' -e 's|@LIBDIR@|$(LIBDIR)|' \
	-e 's|@INCLUDEDIR@|$(INCLUDEDIR)|' -e 's|@VERSION@|$(VERSION)|'
build = $(CARGO) build --release --locked --package comms --package libcomms \
	--target-dir "$(CARGO_TARGET_DIR)" $(addprefix --target ,$(CARGO_BUILD_TARGET))

.PHONY: all install install-licences install-program install-library install-startup install-dkms install-manual uninstall deb

all: $(NOTICES)
	$(build)

# Installing builds only if nothing is built yet, so `make && sudo make install` needs no Rust for root.
$(BUILT)/comms:
	$(build)

$(NOTICES): Cargo.lock packaging/licences/notices.py packaging/licences/rust.txt
	mkdir -p "$(@D)"
	text=$$(CARGO="$(CARGO)" python3 packaging/licences/notices.py $(CARGO_BUILD_TARGET)) && \
		printf '%s\n' "$$text" >"$@.$$$$" && mv "$@.$$$$" "$@"

install: install-program install-library install-startup install-dkms install-manual

# The notices go wherever the program or the library goes.
install-licences: $(NOTICES)
	$(call copy_into,LICENSE "$(NOTICES)",$(DOCDIR))

install-program: $(BUILT)/comms install-licences
	install -D "$(BUILT)/comms" "$(DESTDIR)$(BINDIR)/comms"

install-library: $(BUILT)/comms install-licences
	$(call copy,"$(BUILT_LIBRARIES)/libcomms.so",$(LIBDIR)/$(SONAME))
	ln -sf $(SONAME) "$(DESTDIR)$(LIBDIR)/libcomms.so"
	$(call copy_into,"$(BUILT_LIBRARIES)/libcomms.a",$(LIBDIR))
	$(call copy_into,libcomms/include/*.h kmod-shim/include/comms_ioctl.h,$(INCLUDEDIR))
	$(call write,$(fill_in) libcomms/comms.pc.in,$(LIBDIR)/pkgconfig/comms.pc)

install-startup:
	$(call write,$(fill_in) udev/comms.service.in,$(SYSTEMD_UNITDIR)/comms.service)
	$(call write,$(fill_in) udev/comms-ppp@.service.in,$(SYSTEMD_UNITDIR)/comms-ppp@.service)
	$(call write,$(fill_in) udev/comms-wait-online.service.in,$(SYSTEMD_UNITDIR)/comms-wait-online.service)
	$(call copy_into,udev/comms.socket udev/comms-ppp.socket,$(SYSTEMD_UNITDIR))
	$(call copy_into,udev/90-comms.rules,$(UDEV_RULESDIR))
	$(call copy,udev/sysusers.conf,$(PREFIX)/lib/sysusers.d/comms.conf)
	$(call copy,udev/modules-load.conf,$(PREFIX)/lib/modules-load.d/comms.conf)
	$(call copy,udev/polkit.rules,$(POLKIT_RULESDIR)/50-comms.rules)

install-dkms:
	$(call copy_into,$(MODULE_SOURCES),$(DKMSDIR))
	$(call copy_into,kmod-shim/include/comms_ioctl.h,$(DKMSDIR)/include)
	$(call write,$(fill_in) kmod-shim/dkms.conf.in,$(DKMSDIR)/dkms.conf)

install-manual: $(BUILT)/comms install-licences
	$(call copy_into,README.md,$(DOCDIR))
	$(call copy_into,docs/*.md,$(DOCDIR)/docs)
	$(call copy_into,libcomms/examples/*.c libcomms/examples/*.rs,$(DOCDIR)/libcomms/examples)
	$(call copy_into,kmod-shim/examples/*.c kmod-shim/examples/*.py,$(DOCDIR)/kmod-shim/examples)
	$(call copy_into,kmod-shim/include/comms_ioctl.h,$(DOCDIR)/kmod-shim/include)
	$(call copy_into,man/c32start.ini.5,$(DATADIR)/man/man5)
ifeq ($(COMMS_FOR_BUILD),)
	@echo "Leaving out the commands' man pages and completions: set COMMS_FOR_BUILD to a comms that runs on this machine."
else
	umask 022 && "$(COMMS_FOR_BUILD)" man-pages "$(DESTDIR)$(DATADIR)/man/man1" --text man/commands.md
	$(call write,"$(COMMS_FOR_BUILD)" completions bash,$(DATADIR)/bash-completion/completions/comms)
	$(call write,"$(COMMS_FOR_BUILD)" completions zsh,$(ZSH_COMPLETIONDIR)/_comms)
	$(call write,"$(COMMS_FOR_BUILD)" completions fish,$(DATADIR)/fish/vendor_completions.d/comms.fish)
endif

# Installs into a scratch folder to learn which files there are.
uninstall:
	stage=$$(mktemp -d) && trap 'rm -rf "$$stage"' EXIT && $(MAKE) -s install DESTDIR="$$stage" && \
		find "$$stage" ! -type d -printf '/%P\n' | while IFS= read -r file; do rm -f "$(DESTDIR)$$file" || exit; done
	for folder in "$(DESTDIR)$(DOCDIR)" "$(DESTDIR)$(DKMSDIR)"; do \
		[ ! -d "$$folder" ] || find "$$folder" -type d -empty -delete || exit; done

deb: $(BUILT)/comms $(NOTICES)
	+@packaging/debian/build "$(DEB_FOLDER)" $(VERSION)
