# A VM for the emulation: `vagrant up`, then `vagrant ssh -c leoctl-demo`. See docs/install.md.

require "digest"

setting = lambda do |name, default, range|
  value = Integer(ENV.fetch(name, default.to_s), 10, exception: false)
  abort "#{name}: must be a whole number from #{range.min} to #{range.max}" unless range.cover?(value)
  value
end
cores = setting.call("LEOCTL_CORES", 2, 1..256)
memory_mb = setting.call("LEOCTL_MEMORY_MB", 4096, 1024..1_048_576)
port = setting.call("LEOCTL_PORT", 8642, 1024..65_535)

# Ubuntu hosts this one itself. It is the last that it made, for VirtualBox on x86-64 only.
ubuntu_url = "https://cloud-images.ubuntu.com/jammy/current/jammy-server-cloudimg-amd64-vagrant.box"
on_arm = RbConfig::CONFIG["host_cpu"].match?(/arm|aarch/)
checkout = __dir__

# Vagrant's registry is closing. It is asked only if LEOCTL_BOX alone names a box that Vagrant does not hold yet.
name, given_url = ENV.values_at("LEOCTL_BOX", "LEOCTL_BOX_URL").map { |value| value unless value.to_s.empty? }
# The argument of scripts/build-box that makes each provider's box.
builds = on_arm ? { qemu: "arm64", libvirt: "arm64" } : { virtualbox: "virtualbox", libvirt: "libvirt" }
built = lambda do |provider|
  [File.join(checkout, "leoctl-#{builds[provider]}.box")].find { |file| builds[provider] && File.file?(file) }
end
choose_box = lambda do |config, default_url|
  url = given_url || (default_url unless name)
  file = [File.expand_path(url.to_s, checkout)].find { |path| File.file?(path) }
  # Vagrant never looks at the address of a name that it holds, so another address or build gets another name.
  source = file ? "#{file} #{File.mtime(file).to_i}" : url.to_s
  config.vm.box = name || "leoctl-#{Digest::SHA256.hexdigest(source)[0, 8]}"
  config.vm.box_url = file || url if url
end

Vagrant.require_version ">= 2.3"

Vagrant.configure("2") do |config|
  choose_box.call(config, nil)
  config.trigger.before :up do |trigger|
    trigger.ruby do |_, machine|
      next if name || machine.config.vm.box_url || machine.id # One that exists needs its box no more.

      provider = machine.provider_name
      advice = if builds[provider]
                 "On Debian for x86-64, build one with `sudo scripts/build-box #{builds[provider]}`; or set LEOCTL_BOX_URL"
               else
                 "Set LEOCTL_BOX or LEOCTL_BOX_URL to a Debian box for #{provider} on #{on_arm ? "arm64" : "x86-64"}; " \
                   "or take the provider #{builds.keys.join(" or ")}, for which we can build one"
               end
      abort "No distribution hosts a box for #{provider} on this machine. #{advice}; or do without Vagrant, " \
            "in a VM from Lima, Multipass or WSL. See docs/install.md."
    end
  end

  config.vm.hostname = "leoctl"
  config.vm.synced_folder ".", "/vagrant"
  # The same number on both sides, so that the URL which the guest prints works on the host.
  config.vm.network "forwarded_port", id: "dashboard", guest: port, host: port, host_ip: "127.0.0.1"

  config.vm.provider "virtualbox" do |machine, override|
    choose_box.call(override, built.call(:virtualbox) || (ubuntu_url unless on_arm))
    machine.cpus = cores
    machine.memory = memory_mb
    # Ubuntu's box writes its console to a serial port, and can hang at boot if nothing takes the output.
    machine.customize ["modifyvm", :id, "--uart1", "0x3F8", "4", "--uartmode1", "file", File::NULL] unless on_arm
  end

  config.vm.provider "libvirt" do |machine, override|
    choose_box.call(override, built.call(:libvirt))
    # rsync would leave the results in the guest, and NFS needs a server on the host.
    override.vm.synced_folder ".", "/vagrant", type: "virtiofs"
    machine.memorybacking :source, type: "memfd"
    machine.memorybacking :access, mode: "shared"
    machine.cpus = cores
    machine.memory = memory_mb
  end

  config.vm.provider "qemu" do |machine, override|
    choose_box.call(override, built.call(:qemu))
    machine.smp = cores.to_s
    machine.memory = "#{memory_mb}M"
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
