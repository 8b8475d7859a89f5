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
# Cargo makes a folder here for each of its profiles.
PROFILES := $(CARGO_TARGET_DIR)$(addprefix /,$(CARGO_BUILD_TARGET))
BUILT ?= $(PROFILES)/release
BUILT_LIBRARIES ?= $(BUILT)
# A comms that runs on this machine, to write the man pages and completions.
COMMS_FOR_BUILD ?= $(if $(CARGO_BUILD_TARGET),,$(BUILT)/comms)
DEB_FOLDER ?= $(CARGO_TARGET_DIR)/debian

VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
SONAME := $(shell grep -o 'libcomms\.so\.[0-9]*' libcomms/build.rs)
MODULE_SOURCES := kmod-shim/Kbuild kmod-shim/Makefile $(filter-out %.mod.c,$(wildcard kmod-shim/*.[ch]))
# Rust makes no shared library for musl unless it is told to link with musl dynamically.
SHARED_LIBRARY := $(BUILT_LIBRARIES)/libcomms.so
ifneq ($(findstring musl,$(CARGO_BUILD_TARGET)),)
SHARED_LIBRARY := $(wildcard $(SHARED_LIBRARY))
endif
DOCDIR := $(DATADIR)/doc/comms
NOTICES := $(BUILT)/THIRD-PARTY-LICENCES
DKMSDIR := $(PREFIX)/src/comms-shim-$(VERSION)

copy = install -D -m 644 $(1) "$(DESTDIR)$(2)"
copy_into = install -D -m 644 -t "$(DESTDIR)$(2)" $(1)
# Installs what a command prints.
write = install -D -m 644 /dev/null "$(DESTDIR)$(2)" && $(1) >"$(DESTDIR)$(2)"
fill_in = sed -e 's|@PREFIX@|$(PREFIX)|' -e 's|@BINDIR@|$(BINDIR)|' -e 's|@LIBDIR@|$(LIBDIR)|' \
	-e 's|@INCLUDEDIR@|$(INCLUDEDIR)|' -e 's|@VERSION@|$(VERSION)|'
cargo_rustc = $(CARGO) rustc --locked --target-dir "$(CARGO_TARGET_DIR)" $(addprefix --target ,$(CARGO_BUILD_TARGET))

# Builds the library and the program, each with its own profile from Cargo.toml, and gathers them in
# BUILT. Cargo optimises the library across crates only if it is not asked for a Rust library too.
# The argument is more flags for compiling the program.
define build
$(cargo_rustc) --profile library --package libcomms --lib --crate-type cdylib,staticlib
$(cargo_rustc) --profile program --package comms --bin comms -- $(1)
find "$(PROFILES)/library" -maxdepth 1 '(' -name libcomms.so -o -name libcomms.a ')' \
	-exec install -D -t "$(BUILT_LIBRARIES)" {} +
install -D "$(PROFILES)/program/comms" "$(BUILT)/comms"
endef

.PHONY: all static install install-licences install-program install-library install-startup install-dkms install-manual uninstall deb

all: $(NOTICES)
	$(build)

# The same, with a comms that has the C library linked in.
static: $(NOTICES)
	$(call build,-C target-feature=+crt-static)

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
ifneq ($(SHARED_LIBRARY),)
	$(call copy,"$(SHARED_LIBRARY)",$(LIBDIR)/$(SONAME))
	ln -sf $(SONAME) "$(DESTDIR)$(LIBDIR)/libcomms.so"
endif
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
