# A Debian VM for the emulation: `vagrant up`, then `vagrant ssh -c leoctl-demo`. See docs/vagrant.md.

setting = lambda do |name, default, range|
  value = Integer(ENV.fetch(name, default.to_s), 10, exception: false)
  abort "#{name}: must be a whole number from #{range.min} to #{range.max}" unless range.cover?(value)
  value
end
cores = setting.call("LEOCTL_CORES", 2, 1..256)
memory_mb = setting.call("LEOCTL_MEMORY_MB", 4096, 1024..1_048_576)
port = setting.call("LEOCTL_PORT", 8642, 1024..65_535)

Vagrant.require_version ">= 2.3"

Vagrant.configure("2") do |config|
  # Built for Intel and for Apple silicon, with the guest tools that a two-way synced folder needs.
  config.vm.box = ENV.fetch("LEOCTL_BOX", "bento/debian-13")
  config.vm.box_url = ENV["LEOCTL_BOX_URL"] if ENV.key?("LEOCTL_BOX_URL")
  config.vm.hostname = "leoctl"
  config.vm.synced_folder ".", "/vagrant"
  # The same number on both sides, so that the URL which the guest prints works on the host.
  config.vm.network "forwarded_port", id: "dashboard", guest: port, host: port, host_ip: "127.0.0.1"

  config.vm.provider "virtualbox" do |machine|
    machine.cpus = cores
    machine.memory = memory_mb
  end

  config.vm.provider "libvirt" do |machine, override|
    override.vm.box = ENV.fetch("LEOCTL_BOX", "debian/trixie64")
    # rsync would leave the results in the guest, and NFS needs a server on the host.
    override.vm.synced_folder ".", "/vagrant", type: "virtiofs"
    machine.memorybacking :source, type: "memfd"
    machine.memorybacking :access, mode: "shared"
    machine.cpus = cores
    machine.memory = memory_mb
  end

  config.vm.provider "parallels" do |machine|
    machine.cpus = cores
    machine.memory = memory_mb
  end

  config.vm.provider "vmware_desktop" do |machine|
    machine.vmx["numvcpus"] = cores.to_s
    machine.vmx["memsize"] = memory_mb.to_s
  end

  config.vm.provision "shell", inline: 'bash /vagrant/scripts/vm/provision "$1"', args: [port.to_s]
  config.vm.post_up_message = "Run the demo with: vagrant ssh -c leoctl-demo"
end
